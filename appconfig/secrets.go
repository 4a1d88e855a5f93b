package appconfig

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// Secrets returns the values that a policy can name, by upper-case name, reading files afresh. A variable comes
// before a file in SECRETS_DIR, and an empty value is a missing one. The error lists those that could not be
// read; the rest are returned all the same.
func (c Config) Secrets() (map[string]string, error) {
	secrets, problems := readSecretsDir(c.secretsDir)
	for _, variable := range slices.Sorted(maps.Keys(c.env)) {
		name, ok := strings.CutPrefix(variable, secretPrefix)
		if !ok {
			continue
		}
		name = strings.TrimSuffix(name, fileSuffix)
		value, origin, err := sources{env: c.env}.lookUp(setting{name: "SECRET_" + name, secret: true})
		if err != nil && origin == variable {
			problems = append(problems, fmt.Errorf("%s: %w", origin, err))
		}
		secrets[strings.ToUpper(name)] = value
	}
	maps.DeleteFunc(secrets, func(_, value string) bool { return strings.TrimSpace(value) == "" })
	return secrets, errors.Join(problems...)
}

func readSecretsDir(dir string) (map[string]string, []error) {
	secrets := map[string]string{}
	if dir == "" {
		return secrets, nil
	}
	entries, err := os.ReadDir(dir)
	if err != nil {
		return secrets, []error{fmt.Errorf("PLUMBLINE_SECRETS_DIR: %w", err)}
	}
	var problems []error
	for _, entry := range entries {
		// Kubernetes keeps the real files in hidden directories, and links to them.
		path := filepath.Join(dir, entry.Name())
		if info, err := os.Stat(path); strings.HasPrefix(entry.Name(), ".") || (err == nil && !info.Mode().IsRegular()) {
			continue
		}
		name := strings.ToUpper(strings.ReplaceAll(entry.Name(), "-", "_"))
		value, err := readText(path)
		if other, twice := secrets[name]; err == nil && twice && other != value {
			err = fmt.Errorf("another file also gives the secret %s: remove one", name)
		}
		if err != nil {
			value = ""
			problems = append(problems, fmt.Errorf("%s: %w", path, err))
		}
		secrets[name] = value
	}
	return secrets, problems
}
