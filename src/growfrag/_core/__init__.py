"""What every other folder needs: errors, argument checks, compilation and threads."""
