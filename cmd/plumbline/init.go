package main

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/plumbline-app/plumbline/internal/base/escape"
	"github.com/plumbline-app/plumbline/internal/edge/source"
)

var loginPattern = regexp.MustCompile(`^[A-Za-z0-9][\w-]*$`)

func initCommand() *cobra.Command {
	var orgs []string
	var baseline string
	cmd := &cobra.Command{
		Use:   "init [DIR]",
		Short: "Write a commented starter policy",
		Long: "Write a commented policy to DIR/plumbline.yml. It is in report mode, so it changes nothing on GitHub.\n" +
			"An existing policy is never overwritten.",
		Example: "  plumbline init policy --org acme\n  plumbline init policy --org acme --baseline openssf",
		Args:    cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			for i, org := range orgs {
				orgs[i] = strings.TrimSpace(org)
				if !loginPattern.MatchString(orgs[i]) {
					return fmt.Errorf("--org %q is not an organization's login: "+
						"use the name in its address on GitHub, such as acme", org)
				}
			}
			text, scope := source.Starter(orgs...), ""
			if cmd.Flags().Changed("baseline") {
				if !strings.EqualFold(baseline, "openssf") {
					return fmt.Errorf("--baseline %q is not known: the only one is openssf", baseline)
				}
				text = source.OpenSSF(orgs...)
				scope = "It covers a part of the OpenSSF Security Baseline, and lists the other requirements at its end.\n"
			}
			dir := argOr(args, ".")
			path, err := createPolicy(dir, text, nil)
			if err != nil {
				return err
			}
			advice := "Next, see what it would change:"
			if len(orgs) == 0 {
				advice = "Next, name your organizations under `orgs`, and see what it would change:"
			}
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "Wrote %s, in report mode.\n%s\n\n  %s\n", path, scope+advice, planHint(dir))
			return err
		},
	}
	cmd.Flags().StringSliceVar(&orgs, "org", nil, "an `organization` to manage; may be repeated")
	cmd.Flags().StringVar(&baseline, "baseline", "", "follow a `standard`: openssf, for the OpenSSF Security Baseline")
	return cmd
}

func checkNoPolicy(dir string) error {
	for _, name := range []string{"plumbline.yml", "plumbline.yaml"} {
		if _, err := os.Lstat(filepath.Join(dir, name)); err == nil {
			return fmt.Errorf("%s exists already, and was left as it is: choose another directory", filepath.Join(dir, name))
		}
	}
	return nil
}

// createPolicy writes a policy into dir, and returns the path of its entry file. If any file exists already, it writes none.
func createPolicy(dir string, entry []byte, included map[string][]byte) (string, error) {
	if err := checkNoPolicy(dir); err != nil {
		return "", err
	}
	files := map[string][]byte{"plumbline.yml": entry}
	maps.Copy(files, included)
	var created []string
	for _, name := range slices.Sorted(maps.Keys(files)) {
		path := filepath.Join(dir, filepath.FromSlash(name))
		if err := createFile(path, files[name]); err != nil {
			for _, path := range created {
				err = errors.Join(err, os.Remove(path))
			}
			return "", err
		}
		created = append(created, path)
	}
	return filepath.Join(dir, "plumbline.yml"), nil
}

func createFile(path string, content []byte) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	if err != nil {
		return err
	}
	_, err = file.Write(content)
	if err = errors.Join(err, file.Close()); err != nil {
		return errors.Join(err, os.Remove(path))
	}
	return nil
}

func argOr(args []string, fallback string) string {
	if len(args) == 0 {
		return fallback
	}
	return args[0]
}

// planHint returns the command that plans a directory, ready to paste into a shell.
func planHint(dir string) string { return "plumbline plan --policy " + escape.Shell(dir) }
