package github

import (
	"fmt"
	"net/http"
	"net/url"
	"reflect"
	"slices"
	"strings"
)

// Path formats an API path. String arguments are escaped, so each stays one path segment or one query value.
func Path(format string, args ...any) string {
	path, _, _ := strings.Cut(format, "?")
	inPath := strings.Count(strings.ReplaceAll(path, "%%", ""), "%")
	escaped := slices.Clone(args)
	for i, arg := range args {
		if v := reflect.ValueOf(arg); v.Kind() == reflect.String {
			if i < inPath {
				escaped[i] = url.PathEscape(v.String())
			} else {
				escaped[i] = url.QueryEscape(v.String())
			}
		}
	}
	return fmt.Sprintf(format, escaped...)
}

// segments splits a path as a server would: decoded, without its query, and in one letter case.
func segments(path string) []string {
	path, _, _ = strings.Cut(path, "?")
	if decoded, err := url.PathUnescape(path); err == nil {
		path = decoded
	}
	return strings.Split(strings.ToLower(strings.TrimPrefix(path, "/")), "/")
}

// checkPath refuses requests that could reach something other than what the caller named, and those that
// would delete an organization or a repository.
func checkPath(method, path string) error {
	if !strings.HasPrefix(path, "/") || strings.Contains(path, "#") {
		return errBadPath
	}
	parts := segments(path)
	for i, part := range parts {
		finalSlash := i == len(parts)-1 && method == http.MethodGet
		if part == "." || part == ".." || (part == "" && !finalSlash) {
			return errBadPath
		}
	}
	if strings.EqualFold(method, http.MethodDelete) && len(parts) <= ownerLength(parts) {
		return ErrProtected
	}
	return nil
}

// ownerLength is how many leading segments name an organization or a repository.
func ownerLength(parts []string) int {
	switch parts[0] {
	case "repos", "admin":
		return 3
	case "orgs", "organizations", "repositories":
		return 2
	}
	return 0
}

// area is the segment after the owner, such as audit-log, whether path has the owner's name or its id.
func area(path string) string {
	if parts := segments(path); len(parts) > ownerLength(parts) {
		return parts[ownerLength(parts)]
	}
	return ""
}

// byID is the collection of every path that names its owner by id, as GitHub's own links do.
const byID = "by id"

// collection names the group of resources that a write to path may change, such as orgs/acme/rulesets.
func collection(path string) string {
	parts := segments(path)
	if parts[0] == "repositories" || parts[0] == "organizations" {
		return byID
	}
	return strings.Join(parts[:min(len(parts), ownerLength(parts)+1)], "/")
}

// changedBy lists the collections whose cached answers a write to path makes doubtful.
func changedBy(path string) []string {
	changed := []string{collection(path), byID, collection(queryPath)}
	if parts := segments(path); parts[0] == "repos" && len(parts) == 3 {
		changed = append(changed, "orgs/"+parts[1]+"/repos", "installation")
	}
	return changed
}
