"""Reports: single HTML files, with plots that zoom and no need of a network."""
