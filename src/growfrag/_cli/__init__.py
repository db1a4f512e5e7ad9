"""The command: options in, one library call, result out."""
