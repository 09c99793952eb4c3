"""How an environment changes one part's hazard, and the same change applied to another part."""
