"""One level, solved: a resolution goes in, and a solved level or a reason to plan again comes out."""
