"""The colours that the plots and the report share."""

INK, MUTED, RULE = "#1c2530", "#5b6675", "#dde2e8"
ELLIPSE, ROWS, SUPPORT = "#2563c9", "#66717f", "#d9620f"
ALARM, EARLIER = "#c4262e", "#e0a24a"
