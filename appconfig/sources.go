package appconfig

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"
	"github.com/spf13/pflag"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const (
	prefix       = "PLUMBLINE_"
	secretPrefix = prefix + "SECRET_"
	fileSuffix   = "_FILE"
	maxFileBytes = 1 << 20
)

// environment holds the variables that are set and not empty.
type environment map[string]string

func parseEnvironment(environ []string) environment {
	env := environment{}
	for _, variable := range environ {
		name, value, _ := strings.Cut(variable, "=")
		env[name] = value
	}
	maps.DeleteFunc(env, func(_, value string) bool { return strings.TrimSpace(value) == "" })
	return env
}

// misspellings finds variables that were surely meant as settings. Others pass, because Kubernetes adds
// PLUMBLINE_PORT and more for a Service of that name.
func (env environment) misspellings(settings []setting) []error {
	var known []string
	for _, s := range settings {
		known = append(known, s.name, s.public())
	}
	var problems []error
	for _, variable := range slices.Sorted(maps.Keys(env)) {
		name, ours := strings.CutPrefix(variable, prefix)
		if !ours || slices.Contains(known, name) || strings.HasPrefix(variable, secretPrefix) {
			continue
		}
		meant := slices.IndexFunc(known, func(k string) bool {
			return levenshtein.ComputeDistance(strings.ToUpper(name), k) <= min(2, len(k)/3) ||
				slices.Contains([]string{fileSuffix, "_PATH", "_URL", "_DIR"}, strings.TrimPrefix(name, k))
		})
		if meant >= 0 {
			problems = append(problems, fmt.Errorf("%s: no such setting: did you mean %s?", variable, prefix+known[meant]))
		}
	}
	return problems
}

type sources struct {
	flags *pflag.FlagSet
	env   environment
}

func flagName(setting string) string { return strings.ToLower(strings.ReplaceAll(setting, "_", "-")) }

// lookUp returns a setting's value, or "" if it is not given, and the flag or variable that it came from.
func (from sources) lookUp(s setting) (value, origin string, err error) {
	origin = prefix + s.public()
	value = from.env[origin]
	flag := flagName(s.public())
	byFlag := from.flags != nil && from.flags.Changed(flag)
	if byFlag {
		origin, value = "--"+flag, from.flags.Lookup(flag).Value.String()
	}
	value = strings.TrimSpace(value)
	direct := from.env[prefix+s.name]
	switch {
	case !s.secret:
		return value, origin, nil
	case value == "":
		return dropFinalNewline(direct), prefix + s.name, nil
	case direct != "" && !byFlag:
		return "", origin, fmt.Errorf("%s is set too: keep only one of them", prefix+s.name)
	}
	secret, err := readText(value)
	switch {
	case err != nil:
		return "", origin, fmt.Errorf("%w: name a file that this user can read, or put the value itself in %s", err, prefix+s.name)
	case strings.TrimSpace(secret) == "":
		return "", origin, errors.New("the file is empty: put the value in it")
	}
	return secret, origin, nil
}

// readText reads a small file, however an editor saved it, without its final newline.
// Errors leave out the path, in case a secret was put in its place.
func readText(path string) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", withoutPath(err)
	}
	defer func() { _ = file.Close() }()
	data, err := io.ReadAll(io.LimitReader(transform.NewReader(file, unicode.BOMOverride(transform.Nop)), maxFileBytes+1))
	if len(data) > maxFileBytes {
		return "", errors.New("the file is over 1 MiB")
	}
	return dropFinalNewline(string(data)), withoutPath(err)
}

func withoutPath(err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return pathErr.Err
	}
	return err
}

func dropFinalNewline(text string) string {
	return strings.TrimSuffix(strings.TrimSuffix(text, "\n"), "\r")
}
