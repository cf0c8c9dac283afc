"""What goes in and comes out: result events, decisions and refusals."""
