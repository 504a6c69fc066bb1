"""What the blocks share: life in the scheduler, tags, messages, pacing and the front end's filter."""
