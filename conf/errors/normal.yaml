# standard normal
name: normal
