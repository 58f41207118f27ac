"""The one pipeline that Python users and the command line share."""
