"""A document as text, a web page, Word, Excel, LaTeX and pictures."""
