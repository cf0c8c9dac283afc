"""Events in; decisions, refusals and state changes out. No I/O."""
