"""Jobs on Kubernetes: what runs on the analyst's machine, and what runs in the chart's pods."""
