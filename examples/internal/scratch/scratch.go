// Package scratch gives the examples a place to run.
package scratch

import (
	"context"
	"errors"
	"log"
	"os"
)

// Run calls example with a new directory, removes that, and ends the process
// if there was an error.
func Run(example func(ctx context.Context, dir string) error) {
	dir, err := os.MkdirTemp("", "ordain-example-")
	if err == nil {
		err = errors.Join(example(context.Background(), dir), os.RemoveAll(dir))
	}
	if err != nil {
		log.Fatal(err)
	}
}
