"""What a person sees: files, plots, drawings, pages and the terminal."""
