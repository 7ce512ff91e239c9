"""What a fit leaves behind. The estimators, the command and the report all read this."""
