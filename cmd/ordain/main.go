package main

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/ordaindb/ordain/txn"
)

func main() {
	root := rootCommand()
	root.SetArgs(separateOperands(root, os.Args[1:]))
	if err := root.Execute(); err != nil {
		fmt.Fprintln(os.Stderr, "ordain:", err)
		// An error with no class is about flags, arguments or the files they name.
		os.Exit(int(cmp.Or(txn.ClassOf(err), txn.Invalid)))
	}
}

func rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "ordain",
		Short: "A transactional key-value database",
		Long: `Ordain is a transactional key-value database.

Keys and values are bytes. In arguments and output, \xNN stands for a byte and
\\ for a backslash. Every flag has an environment variable: ORDAIN_ADDR for
--addr, ORDAIN_NO_PREFETCH for --no-prefetch, and so on.

Exit codes:
  0  done
  1  key not found, or the transaction aborted by its own logic
  2  bad usage or input, a limit passed, not permitted, or the directory is in use
  3  unavailable, overloaded or out of space: not applied, safe to retry
  4  outcome unknown: retry with the --id that the message gives
  5  damaged data or a storage failure`,
		Example: `  ordain serve &
  ordain put alice 100
  ordain txn 'require $alice >= 10; add alice -10; add bob 10; get alice'`,
		SilenceUsage:      true,
		SilenceErrors:     true,
		PersistentPreRunE: func(cmd *cobra.Command, _ []string) error { return readEnvironment(cmd.Flags()) },
	}
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w; see '%s --help'", err, cmd.CommandPath())
	})
	root.AddCommand(serveCommand(), putCommand(), getCommand(), delCommand(), scanCommand(),
		txnCommand(), statusCommand(), clusterCommand(), certsCommand(), tokenCommand(), demoCommand(), benchCommand(),
		walCommand(), checkCommand(), backupCommand(), restoreCommand(), importCommand(), exportCommand(), versionCommand())
	root.Version = thisBuild().String()
	root.SetVersionTemplate("{{.Version}}\n")
	addCompletion(root)
	return root
}

// interruptible returns a context that SIGINT or SIGTERM ends. A second signal
// ends the process.
func interruptible(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, stop := signal.NotifyContext(ctx, os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)
	return ctx, stop
}
