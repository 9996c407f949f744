"""Many flights and named sites: visits, means, regions and their drivers."""
