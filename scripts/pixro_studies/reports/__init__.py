"""What the commands report: records, and the plots of a pair and of a track."""
