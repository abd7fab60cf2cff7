"""Goes back into a stored log. Nothing here simulates."""
