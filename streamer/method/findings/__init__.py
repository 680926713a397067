"""What a star shows. Each phenomenon is a class, which `catalog` lists; `examination` tries them all on one star."""
