# Student t with 5 degrees of freedom
name: t
nu: 5
