"""The one page that every report fills."""
