package query

import (
	"strings"
	"sync"

	"golang.org/x/text/language"
	"golang.org/x/text/language/display"
	"golang.org/x/text/unicode/norm"
)

// CountryCode returns the two-letter code, in lower case, for a country's code or English name.
// Entries have either, so an archive should pass them through it too.
func CountryCode(text string) (string, bool) {
	code, known := countries()[fold(text)]
	return code, known
}

var countries = sync.OnceValue(func() map[string]string {
	// Names in common use that Unicode's list lacks.
	codes := map[string]string{
		"uk": "gb", "greatbritain": "gb", "unitedstatesofamerica": "us", "czechrepublic": "cz", "turkiye": "tr",
		"hongkong": "hk", "macao": "mo", "macau": "mo", "myanmar": "mm", "northmacedonia": "mk", "eswatini": "sz",
		"ivorycoast": "ci", "palestine": "ps", "russianfederation": "ru", "republicofkorea": "kr", "caboverde": "cv",
		"thenetherlands": "nl", "democraticrepublicofthecongo": "cd", "republicofthecongo": "cg",
	}
	for first := 'a'; first <= 'z'; first++ {
		for second := 'a'; second <= 'z'; second++ {
			code := string([]rune{first, second})
			region, err := language.ParseRegion(code)
			if err != nil || !region.IsCountry() || region.Canonicalize() != region {
				continue
			}
			if name := display.English.Regions().Name(region); name != "" {
				codes[code], codes[fold(name)] = code, code
				if long := region.ISO3(); long != "ZZZ" {
					codes[fold(long)] = code
				}
			}
		}
	}
	return codes
})

// fold drops what spellings of one name differ in: letter case, accents, spaces and punctuation.
func fold(name string) string {
	name = strings.NewReplacer("&", "and", "st. ", "saint").Replace(strings.ToLower(norm.NFD.String(name)))
	return strings.Map(func(r rune) rune {
		if r < 'a' || r > 'z' {
			return -1
		}
		return r
	}, name)
}
