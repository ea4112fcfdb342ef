"""Speed, as ratios to peers in the same run. It needs an idle machine."""
