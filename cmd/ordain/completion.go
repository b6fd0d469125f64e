package main

import (
	"github.com/spf13/cobra"
)

// flagChoices has the values of the flags that take one of a few words.
var flagChoices = map[string][]string{
	"io":         {"auto", "uring", "sync"},
	"log-format": {"text", "json"},
	"log-level":  {"debug", "info", "warn", "error"},
	"quotes":     {"csv", "none"},
}

// addCompletion gives root the command that prints a shell's completion script.
func addCompletion(root *cobra.Command) {
	offerChoices(root)
	root.InitDefaultCompletionCmd()
	for _, cmd := range root.Commands() {
		if cmd.Name() != "completion" {
			continue
		}
		cmd.Example = "  source <(ordain completion bash)"
		for _, shell := range cmd.Commands() {
			shell.Example = "  ordain completion " + shell.Name()
		}
	}
}

func offerChoices(cmd *cobra.Command) {
	for name, choices := range flagChoices {
		// The only error is that the command has no such flag.
		_ = cmd.RegisterFlagCompletionFunc(name, cobra.FixedCompletions(choices, cobra.ShellCompDirectiveNoFileComp))
	}
	for _, child := range cmd.Commands() {
		offerChoices(child)
	}
}
