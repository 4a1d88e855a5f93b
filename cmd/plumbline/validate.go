package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/plumbline-app/plumbline/internal/base/escape"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/policy"
)

func validateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "validate [PATH]",
		Short: "Check a policy, or one ruleset file, offline",
		Long: `Check a policy, or one ruleset file, and list every problem as file:line:column: message.
PATH is a directory or a file. It defaults to PLUMBLINE_POLICY, or else the current directory.
Warnings do not change the exit status.`,
		Example: "  plumbline validate policy\n  plumbline validate policy/rulesets/tags.json",
		Args:    cobra.MaximumNArgs(1),
	}
	format := formatFlag(cmd, "text", "json")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		path := argOr(args, cmp.Or(os.Getenv("PLUMBLINE_POLICY"), "."))
		problems, err := validate(path)
		if err != nil {
			return err
		}
		valid := problems.Err() == nil
		if *format == "json" {
			err = printJSON(cmd.OutOrStdout(), validation{Valid: valid, Problems: append(policy.Problems{}, problems...)})
		} else {
			err = printProblems(cmd.OutOrStdout(), path, problems)
		}
		if err == nil && !valid {
			return exitError
		}
		return err
	}
	return cmd
}

type validation struct {
	Valid    bool            `json:"valid"`
	Problems policy.Problems `json:"problems"`
}

// validate names each problem's file as seen from the working directory, so that an editor can open it.
func validate(path string) (policy.Problems, error) {
	info, err := os.Stat(path)
	switch {
	case err != nil && strings.HasPrefix(path, "github:"):
		return nil, fmt.Errorf("validate works offline, and cannot read %s: give the path of a clone", path)
	case errors.Is(err, fs.ErrNotExist):
		return nil, fmt.Errorf("%s does not exist: give a policy's directory, its file or a ruleset file", path)
	case err != nil:
		return nil, err
	}
	dir := path
	if !info.IsDir() {
		dir = filepath.Dir(path)
	}
	root, err := os.OpenRoot(dir)
	if err != nil {
		return nil, err
	}
	defer root.Close()

	var problems policy.Problems
	if info.IsDir() {
		_, problems = policy.Load(root.FS(), "")
	} else {
		problems = policy.ValidateFile(root.FS(), filepath.Base(path))
	}
	for i := range problems {
		problems[i].File = filepath.Join(dir, problems[i].File)
	}
	return problems, nil
}

func printProblems(w io.Writer, path string, problems policy.Problems) error {
	var out strings.Builder
	for _, problem := range problems {
		fmt.Fprintln(&out, escape.Terminal(problem.String()))
	}
	if path == "." {
		path = "The policy"
	}
	warnings := len(problems.Warnings())
	summary := "is valid"
	if faults := len(problems) - warnings; faults > 0 {
		summary = "has " + prose.Count(faults, "error")
	}
	if warnings > 0 {
		summary += ", with " + prose.Count(warnings, "warning")
	}
	_, err := fmt.Fprintf(w, "%s%s %s.\n", &out, escape.Terminal(path), summary)
	return err
}
