"""What each kind of run can honestly say of its channel, as the entries of a channel file."""
