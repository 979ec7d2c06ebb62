"""HdMM guided by the atlas warps, with values that do not choose their own matches."""
