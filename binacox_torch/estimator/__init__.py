"""The settings, the one pipeline that Python and the command line share, and its scikit-learn face."""
