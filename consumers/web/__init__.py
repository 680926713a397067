"""What the services serve over HTTP."""
