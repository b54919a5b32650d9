column: null   # a heading, or a place counted from 1
symbol: null   # the asset, in a file of several
kind: auto     # or prices, log_prices, returns, gross_returns
start: null    # the first date of a return
end: null
zeros: keep    # or drop, missing
first: null    # returns to keep, counted after zeros
demean: false
sheet: null    # or a table of a file of several
dates: auto    # or dmy, mdy, ymd; for numbers excel, stata, unix
decimal: auto  # or point, comma
out: null
