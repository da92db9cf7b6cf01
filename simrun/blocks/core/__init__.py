"""What a block is, and how blocks are found and described. Nothing here knows about batteries."""
