"""What every layer uses: errors, limits, units and strict fields."""
