package main

import (
	"cmp"
	"fmt"
	"runtime"
	"runtime/debug"

	"github.com/spf13/cobra"

	"github.com/ordaindb/ordain/internal/platform/format"
)

// build describes this program, mostly as the Go toolchain has recorded it.
type build struct {
	Version  string `json:"version"`
	Commit   string `json:"commit,omitempty"`
	Go       string `json:"go"`
	Platform string `json:"platform"`
	// NewestFormat is the highest format version that it knows. It knows all lower ones too.
	NewestFormat format.Version `json:"newest_format"`
}

func thisBuild() build {
	b := build{Version: "(devel)", Go: runtime.Version(), Platform: runtime.GOOS + "/" + runtime.GOARCH, NewestFormat: format.Newest}
	if info, ok := debug.ReadBuildInfo(); ok {
		b.Version = cmp.Or(info.Main.Version, b.Version)
		for _, setting := range info.Settings {
			if setting.Key == "vcs.revision" {
				b.Commit = setting.Value
			}
		}
	}
	return b
}

func (b build) String() string {
	// Scripts count the other fields from either end of the line, so this one is in the middle.
	formats := fmt.Sprintf("formats %d to %d", format.V1, b.NewestFormat)
	return "ordain " + words(b.Version, when(b.Commit != "", "commit "+b.Commit), formats, b.Go, b.Platform)
}

func versionCommand() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "version",
		Short: "Print the version of this program, and the formats that it knows",
		Example: `  ordain version
  ordain version --json`,
		Args: operands(0, 0),
		RunE: func(*cobra.Command, []string) error {
			out := newOutput()
			if asJSON {
				out.json(thisBuild())
			} else {
				out.printf("%s\n", thisBuild())
			}
			return out.finish()
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return cmd
}
