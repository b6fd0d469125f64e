package main

import (
	"fmt"
	"os"
	"runtime/debug"

	"github.com/spf13/cobra"
)

func main() {
	// After a panic or out of memory, Go would exit with 2, which here means bad
	// usage and that nothing was written. This makes it end by SIGABRT.
	debug.SetTraceback("crash")
	root := rootCommand()
	args := separateOperands(root, os.Args[1:])
	stderr = chooseDiagnostics(root, args)
	root.SetArgs(args)
	if err := root.Execute(); err != nil {
		stderr.failure(err)
		os.Exit(exitCode(err))
	}
}

func rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "ordain",
		Short: "A transactional key-value database",
		Long: `Ordain is a transactional key-value database. Start one with 'ordain serve', then
try 'ordain put alice 100' and 'ordain get alice'. docs/glossary.md explains terms
such as vShard (one part of the keys) and epoch (one batch of transactions).

Keys and values are bytes. In arguments and output, \xNN stands for a byte and
\\ for a backslash; --literal takes arguments as they are. Every flag has an
environment variable: ORDAIN_ADDR for --addr, ORDAIN_NO_PREFETCH for
--no-prefetch, and so on.

Exit codes:
  0  done
  1  key not found, or the transaction aborted by its own logic
  2  bad usage or input, a limit exceeded, not permitted, or the directory is in use
  3  unavailable, overloaded or out of space: not applied, safe to retry
  4  outcome unknown: retry with the --id that the message gives
  5  corrupt data or a storage failure`,
		Example: `  ordain serve &
  ordain put alice 100
  ordain txn 'require $alice >= 10; add alice -10; add bob 10; get alice'`,
		SilenceUsage:  true,
		SilenceErrors: true,
		PersistentPreRunE: func(cmd *cobra.Command, _ []string) error {
			if err := readEnvironment(cmd.Flags()); err != nil {
				return err
			}
			return decodeFlags(cmd.Flags())
		},
	}
	root.PersistentFlags().Bool("json", false, "print JSON")
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w; see '%s --help'", err, cmd.CommandPath())
	})
	root.AddCommand(serveCommand(), putCommand(), getCommand(), delCommand(), scanCommand(),
		txnCommand(), statusCommand("ordain status"), checkpointCommand(), clusterCommand(), certsCommand(), tokenCommand(), demoCommand(), benchCommand(),
		walCommand(), checkCommand(), backupCommand(), restoreCommand(), importCommand(), exportCommand(), versionCommand())
	root.Version = thisBuild().String()
	root.SetVersionTemplate("{{.Version}}\n")
	addCompletion(root)
	return root
}
