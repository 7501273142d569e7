"""A folder that runs period after period on one audience. Each period is a campaign."""
