module github.com/ordaindb/ordain

go 1.26.0
