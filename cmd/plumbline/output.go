package main

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/rs/zerolog"
	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/plumbline-app/plumbline/appconfig"
	"github.com/plumbline-app/plumbline/internal/base/escape"
)

// choiceFlag is a flag that takes one of a few words.
type choiceFlag struct {
	value   string
	allowed []string
}

func (c *choiceFlag) String() string { return c.value }
func (c *choiceFlag) Type() string   { return strings.Join(c.allowed, "|") }

func (c *choiceFlag) Set(value string) error {
	value = strings.ToLower(value)
	if !slices.Contains(c.allowed, value) {
		return fmt.Errorf("use one of %s", strings.Join(c.allowed, ", "))
	}
	c.value = value
	return nil
}

// formatFlag adds --format to a command. The first of the formats is the default.
func formatFlag(cmd *cobra.Command, formats ...string) *string {
	format := &choiceFlag{value: formats[0], allowed: formats}
	cmd.Flags().Var(format, "format", "how to print the result")
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc("format", cobra.FixedCompletions(formats, cobra.ShellCompDirectiveNoFileComp)))
	return &format.value
}

func printJSON[T any](w io.Writer, value T) error {
	encoder := json.NewEncoder(escape.JSONWriter{To: w})
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	return encoder.Encode(value)
}

// isTerminal reports whether a command's input or output is a terminal.
func isTerminal(stream any) bool {
	file, ok := stream.(*os.File)
	return ok && term.IsTerminal(int(file.Fd()))
}

// wantsColor follows the conventions of NO_COLOR and CLICOLOR_FORCE.
func wantsColor(w io.Writer) bool {
	if os.Getenv("NO_COLOR") != "" {
		return false
	}
	if force := os.Getenv("CLICOLOR_FORCE"); force != "" && force != "0" {
		return true
	}
	return isTerminal(w) && os.Getenv("TERM") != "dumb"
}

// quietLogger leaves out the server's routine messages, unless a level was asked for.
func quietLogger(cmd *cobra.Command, settings appconfig.Config) zerolog.Logger {
	log := settings.Logger(cmd.ErrOrStderr())
	if cmd.Flags().Changed("log-level") || os.Getenv("PLUMBLINE_LOG_LEVEL") != "" {
		return log
	}
	return log.Level(zerolog.WarnLevel)
}
