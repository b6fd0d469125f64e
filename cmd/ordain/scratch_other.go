//go:build !linux

package main

// isWritableDisk leaves it to the engine to say that it needs Linux.
func isWritableDisk(string) bool { return true }
