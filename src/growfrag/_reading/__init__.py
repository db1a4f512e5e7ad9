"""From a lab's own files to the cell table."""
