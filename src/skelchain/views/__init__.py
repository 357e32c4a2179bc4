"""Results as text, JSON, HTML, columns and pictures. There is a file for each topic."""
