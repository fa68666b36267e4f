"""Windows, blocks, random streams, the plan and its lazy view."""
