package safesettings

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/control/importer"
	"github.com/plumbline-app/plumbline/internal/edge/importer/formats"
)

// load reads every layer, and returns the server's own settings, if there are any.
func (c *converter) load(path, deployment string) (server value, err error) {
	settings, err := findSettings(path)
	if err != nil {
		return nil, err
	}
	dir := filepath.Dir(settings)
	absolute, _ := filepath.Abs(dir)
	inGitHubDir := filepath.Base(absolute) == ".github"
	if deployment == "" {
		const name = "deployment-settings"
		places := []string{filepath.Join(dir, name), filepath.Join(path, name)}
		if inGitHubDir {
			places = append(places, filepath.Join(dir, "..", name))
		}
		deployment = formats.FirstFile(places...)
	}
	tools := []formats.Tool{formats.SafeSettings}
	if deployment != "" {
		tools = append(tools, formats.Probot) // Only safe-settings has that file, so a likeness to Probot Settings is chance.
	}
	if err := formats.Expect(settings, tools...); err != nil {
		return nil, err
	}
	c.org = &layer{}
	var faults [4]error
	c.org.root, faults[0] = formats.ReadMap(settings)
	c.suborgs, faults[1] = c.readLayers(filepath.Join(dir, "suborgs"), false)
	c.repos, faults[2] = c.readLayers(filepath.Join(dir, "repos"), true)
	if deployment != "" {
		server, faults[3] = formats.ReadMap(deployment)
	}
	if err := errors.Join(faults[:]...); err != nil {
		return nil, err
	}
	if len(c.suborgs)+len(c.repos) == 0 && !slices.ContainsFunc(c.org.root.Fields(), isSection) {
		return nil, fmt.Errorf("%s has none of safe-settings' keys, such as repository, branches or rulesets", settings)
	}
	// Beside a settings.yml in .github, other files are GitHub's own.
	if settings != path && !inGitHubDir {
		c.omitUnreadFiles(dir, settings, deployment)
	}
	return server, nil
}

// findSettings looks where safe-settings does, and then for the only settings.yml at any depth.
func findSettings(path string) (string, error) {
	info, err := os.Stat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return "", fmt.Errorf("%s does not exist: give a clone of the admin repository, or its settings.yml", path)
	case err != nil || !info.IsDir():
		return path, err
	}
	if usual := formats.FirstFile(filepath.Join(path, ".github", "settings"), filepath.Join(path, "settings")); usual != "" {
		return usual, nil
	}
	var found []string
	err = fs.WalkDir(os.DirFS(path), ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
		case entry.Name() == ".git" || entry.Name() == "node_modules":
			return fs.SkipDir
		case yamlName(entry.Name()) == "settings":
			found = append(found, filepath.Join(path, name))
		}
		return err
	})
	switch {
	case err != nil:
		return "", err
	case len(found) == 0:
		return "", cmp.Or(formats.Expect(path, formats.SafeSettings),
			fmt.Errorf("there is no settings.yml in %s: if it has another name, give the file itself", path))
	case len(found) > 1:
		return "", fmt.Errorf("there are several configurations, so give one of them: %s", strings.Join(found, ", "))
	}
	return found[0], nil
}

// yamlName returns a YAML file's name without its ending, and "" for any other file.
func yamlName(file string) string {
	if ending := filepath.Ext(file); strings.EqualFold(ending, ".yml") || strings.EqualFold(ending, ".yaml") {
		return strings.TrimSuffix(file, ending)
	}
	return ""
}

func (c *converter) omitFile(path, why string) {
	c.Note(importer.Omitted, importer.Source{File: path, Subject: "the file"}, "%s", why)
}

func (c *converter) omitUnreadFiles(dir string, read ...string) {
	entries, _ := os.ReadDir(dir) // it was only just read from
	for _, entry := range entries {
		path := filepath.Join(dir, entry.Name())
		isRead := slices.ContainsFunc(read, func(other string) bool { return filepath.Clean(other) == path })
		if yamlName(entry.Name()) != "" && !isRead {
			c.omitFile(path, "safe-settings reads only settings.yml, suborgs/ and repos/; "+
				"for the server's file, use --deployment-settings")
		}
	}
}

func (c *converter) readLayers(dir string, isRepo bool) ([]*layer, error) {
	entries, err := os.ReadDir(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	var layers []*layer
	for _, entry := range entries {
		path, name := filepath.Join(dir, entry.Name()), yamlName(entry.Name())
		switch {
		// Git keeps an empty directory with .gitkeep, and macOS adds files of its own.
		case strings.HasPrefix(entry.Name(), "._"), strings.HasPrefix(entry.Name(), ".") && name == "":
		case name == "" || entry.IsDir():
			c.omitFile(path, "only the .yml and .yaml files directly in this directory are read")
		case isRepo && (!importer.IsGlob(name) || isWild(name)):
			c.omitFile(path, "no repository can have this name")
		case isRepo && slices.ContainsFunc(layers, func(l *layer) bool { return strings.EqualFold(l.name, name) }):
			err = errors.Join(err, fmt.Errorf("%s is a second file for the repository %s: keep one of the two", path, name))
		default:
			root, fault := formats.ReadMap(path)
			layers, err = append(layers, &layer{name, isRepo, root}), errors.Join(err, fault)
		}
	}
	return layers, err
}
