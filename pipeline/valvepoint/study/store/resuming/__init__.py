"""What a later launch does with what a folder holds already."""
