// Package portable has only a test: that what users build compiles beyond Linux.
package portable
