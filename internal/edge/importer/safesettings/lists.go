package safesettings

import (
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/plumbline-app/plumbline/internal/control/importer"
	"github.com/plumbline-app/plumbline/internal/edge/importer/formats"
)

// How safe-settings reads a list of repositories depends on where the list stands, and on the version, which the files
// do not give. A list is read as today's version does unless it is plainly for an older one, and notes tell the difference.
// docs/migration.md has the table.

// readNames reads restrictedRepos when it is a bare list.
func (c *converter) readNames(list value) ([]string, error) {
	if slices.ContainsFunc(texts(list), func(text string) bool { return !isName(text) }) {
		c.check(list, restrictedRepos, "it was read as globs; before May 2025, safe-settings took only exact names here")
	}
	return c.readGlobs(list, globsOfMinimatch)
}

// readRestrictionPart reads the include or the exclude of restrictedRepos, which alone have taken regular expressions.
func (c *converter) readRestrictionPart(list value) ([]string, error) {
	subject, entries := restrictedRepos+"."+list.Key, texts(list)
	looksLikeRegexp := func(text string) bool {
		// As a glob, .* is a likely thing to exclude. As a regular expression it would leave nothing.
		return strings.ContainsAny(text, `^$\|+`) || strings.Contains(text, ".*") && (text != hidden || list.Key == "include")
	}
	// No regular expression starts with * or ?.
	if slices.ContainsFunc(entries, looksLikeRegexp) && !slices.ContainsFunc(entries, startsWild) {
		c.check(list, subject, "it was read as regular expressions, as safe-settings did from January 2023 to May 2025; "+
			"later versions take globs, and so select other repositories")
		return c.readGlobs(list, globsOfRegexp)
	}
	if len(entries) > 0 && !slices.ContainsFunc(entries, startsWild) {
		c.check(list, subject, "it was read as globs, which fit whole names; from January 2023 to May 2025, safe-settings "+
			"took regular expressions here, which fit any part of a name")
	}
	return c.readGlobs(list, globsOfMinimatch)
}

// anchoredName is a regular expression for just one name.
var anchoredName = regexp.MustCompile(`^\^((?:[\w-]|\\[.-])+)\$$`)

// readSelection reads suborgrepos, or an entry's include or exclude. Its notes name no file, so that each comes once.
func (c *converter) readSelection(list value, subject string) ([]string, error) {
	note := func(message string) { c.Note(importer.Check, importer.Source{Subject: subject}, "%s", message) }
	return c.readGlobs(list, func(pattern string) []string {
		if parts := anchoredName.FindStringSubmatch(pattern); parts != nil {
			note("^NAME$ was read as that name; since May 2025, safe-settings finds no repository for it")
			return []string{strings.ReplaceAll(parts[1], `\`, "")}
		}
		if !strings.Contains(pattern, "*") {
			note("an entry without * fits whole names; " +
				"versions of safe-settings from August 2024 to May 2025 also took names that contain it")
		}
		if startsWild(pattern) {
			note("a leading * or ? does not fit a name that starts with a dot, such as .github; " +
				"before May 2025, it did in safe-settings")
		}
		if strings.Contains(pattern, "{") || strings.Contains(pattern, "**") {
			note("braces and ** were read as safe-settings reads them since May 2025; earlier versions differ")
		}
		if !isName(pattern) && list.Key != "suborgrepos" {
			note("patterns were read as globs; before December 2024, safe-settings took only exact names here")
		}
		return globsOfMinimatch(pattern)
	})
}

func (c *converter) readGlobs(list value, convert func(pattern string) []string) ([]string, error) {
	if !list.IsNull() && !list.IsList() {
		c.check(list, list.Key, "it was read as a list of one; safe-settings takes only a list here")
	}
	all := []string{}
	for _, entry := range list.List() {
		globs := convert(entry.Text())
		if globs == nil {
			return nil, formats.FaultAt(entry,
				"%q cannot be converted: list the repositories by name, or with globs that use only * and ?",
				entry.Text())
		}
		c.selectsByName = c.selectsByName || strings.ContainsFunc(entry.Text(), unicode.IsLetter)
		all = append(all, globs...)
	}
	return all, nil
}

func isName(text string) bool { return importer.IsGlob(text) && !isWild(text) }

func (c *converter) noteLetterCase() {
	if c.selectsByName || len(c.repos) > 0 {
		c.Note(importer.Check, importer.Source{Subject: "names of repositories"}, "safe-settings minds letter case in patterns "+
			"and file names, and a policy does not: here api-* also fits API-docs")
	}
}
