"""One file a page. A page only arranges; each has a function `render`."""
