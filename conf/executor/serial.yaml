# One trial after the other, in the process of the command.
{}
