"""The page in a real browser. As a package, these tests share their fixtures."""
