"""What is usual: in a class, and in a whole survey. It decides whether what a star shows is rare."""
