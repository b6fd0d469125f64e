package main

import (
	"errors"
	"fmt"
	"os"
	"runtime/pprof"

	"github.com/spf13/pflag"
)

// cpuProfile is the file that --cpuprofile names, if any.
type cpuProfile string

func (p *cpuProfile) register(flags *pflag.FlagSet) {
	flags.StringVar((*string)(p), "cpuprofile", "", "write a CPU profile of this process to this file, for 'go tool pprof'")
}

func (p *cpuProfile) during(work func() error) error {
	if *p == "" {
		return work()
	}
	file, err := os.Create(string(*p))
	if err != nil {
		return fmt.Errorf("--cpuprofile: %w", err)
	}
	if err = pprof.StartCPUProfile(file); err == nil {
		err = work()
		pprof.StopCPUProfile()
	}
	return errors.Join(err, file.Close())
}
