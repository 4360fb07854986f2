"""The monitor of rows in time order, in the order of the data.

times      time stamps -> how many rows are missing before each row
history    the normal rows that are kept
training   what is left out of them: wrong values and copies
sensors    each column's centre, scale and resolution, and when it is stuck
lagged     one Gaussian of a row with its recent past
kernel     one row -> its statistics, anomaly score and log p-value
model      all that is fitted: the Gaussian, and limits from held-out blocks
events     alarms -> events
stream     the state of a live stream: what it scores, learns and remembers
"""
