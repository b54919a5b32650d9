column: null   # a heading, or a place counted from 1
kind: auto     # or prices, returns
start: null    # the first date of a return
end: null
zeros: keep    # or drop, missing
first: null    # returns to keep, counted after zeros
demean: false
sheet: null
dates: auto    # or dmy, mdy, ymd
decimal: auto  # or point, comma
out: null
